// Plays (real, imaginary, last) bytes into the manual's Receiver, and prints its events.
#include <cstdio>

#include "Vtop.h"

int main() {
    Vtop top;
    auto tick = [&] {
        top.aclk = 0, top.eval();
        bool taken = top.ready;
        if (top.found && top.aresetn) printf("%u %llu\n", top.trial, (unsigned long long)top.word);
        top.aclk = 1, top.eval();
        return taken;
    };
    top.aresetn = 0, top.valid = 0, tick(), tick();
    top.aresetn = 1, top.valid = 1;
    for (unsigned char beat[3]; fread(beat, 3, 1, stdin);) {
        top.re = beat[0], top.im = beat[1], top.last = beat[2];
        for (int waited = 0; !tick(); waited++)
            if (waited > 100000) return 1;
    }
}
