# Compiles Verilator's output as two files. Its own rules compile each of its files separately, and
# then spend longer on Verilator's headers than on most designs.
include Vtop.mk

# The optimised file is linked first, so that its copies of inline functions are the ones kept.
simulator: logic.o setup.o $(VK_GLOBAL_OBJS)
	$(LINK) $(LDFLAGS) $^ $(LOADLIBES) $(LDLIBS) $(LIBS) -o $@

logic.o setup.o: CPPFLAGS += -I..
setup.o: override OPT_FAST := -O0

logic.cpp:
	printf '#include "%s.cpp"\n' $(VM_FAST) $(VM_USER_CLASSES) > $@

setup.cpp:
	printf '#include "%s.cpp"\n' $(VM_SLOW) > $@
