// Plays (real, imaginary, last) bytes into the manual's Receiver, a spectrum every 500 cycles.
// Prints each event's cycle, trial and word.
#include <cstdio>

#include "Vtop.h"

int main() {
    Vtop top;
    long cycle = -2, spectra = 1;
    auto tick = [&] {
        top.aclk = 0, top.eval();
        bool taken = top.ready;
        if (top.found && top.aresetn)
            printf("%ld %u %llu\n", cycle, top.trial, (unsigned long long)top.word);
        top.aclk = 1, top.eval(), cycle++;
        return taken;
    };
    top.aresetn = 0, top.valid = 0, tick(), tick();
    top.aresetn = 1;
    for (unsigned char beat[3]; fread(beat, 3, 1, stdin); spectra += beat[2]) {
        for (top.valid = 0; cycle < 500 * spectra;) tick();
        top.valid = 1, top.re = beat[0], top.im = beat[1], top.last = beat[2];
        for (int waited = 0; !tick(); waited++)
            if (waited > 100000) return 1;
    }
}
