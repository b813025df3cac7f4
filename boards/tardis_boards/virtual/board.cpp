// Simulates a board's top level, as requested over standard input and output.
// A request is two 32-bit numbers, the cycles to run and a count of bytes, and then those bytes
// for the board. The answer is the LEDs, the bytes not yet sent and a count, and then the
// board's bytes. On Ethernet each frame has its 16-bit length before it, both ways.
#include <cstdint>
#include <cstdio>
#include <deque>
#include <vector>

#include "Vtop.h"
#include "link.h"
#include "verilated.h"

using Bytes = std::vector<uint8_t>;

#ifdef WIRE_HZ
class Wire {
    static constexpr int gap_bytes = 12;
    int left = 0, pause = 0;
    long ahead = 0;
    Bytes frame;

    uint8_t pop() {
        uint8_t byte = waiting.front();
        waiting.pop_front();
        return byte;
    }

    void tick(Vtop& top, Bytes& from_board) {
        if (pause) --pause;
        if (!left && !pause && !waiting.empty()) {
            left = pop();
            left |= pop() << 8;
        }
        top.rx_valid = left > 0;
        if (left) {
            top.rx_data = pop();
            top.rx_last = --left == 0;
            pause = gap_bytes + 1;
        }
        top.wire_clock = 0;
        top.eval();
        if (top.tx_valid) {
            frame.push_back(top.tx_data);
        } else if (!frame.empty()) {
            from_board.insert(from_board.end(), {uint8_t(frame.size()), uint8_t(frame.size() >> 8)});
            from_board.insert(from_board.end(), frame.begin(), frame.end());
            frame.clear();
        }
        top.wire_clock = 1;
        top.eval();
    }

  public:
    std::deque<uint8_t> waiting;

    void follow_cycle(Vtop& top, Bytes& from_board) {
        for (ahead += WIRE_HZ; ahead >= CLOCK_HZ; ahead -= CLOCK_HZ) tick(top, from_board);
    }
};
#else
class Wire {
    static constexpr int frame_cycles = 10 * BIT_CYCLES;
    int sent = frame_cycles, listened = -1;
    unsigned outgoing = 0, incoming = 0;

  public:
    std::deque<uint8_t> waiting;

    void follow_cycle(Vtop& top, Bytes& from_board) {
        if (sent == frame_cycles && !waiting.empty()) {
            outgoing = 0x200 | waiting.front() << 1;
            waiting.pop_front();
            sent = 0;
        }
        top.rx = sent == frame_cycles ? 1 : outgoing >> (sent++ / BIT_CYCLES) & 1;

        if (listened < 0 && (top.tx || !top.aresetn)) return;
        if (++listened % BIT_CYCLES == BIT_CYCLES / 2) incoming = incoming >> 1 | top.tx << 9;
        if (listened == frame_cycles - BIT_CYCLES / 2) {
            from_board.push_back(incoming >> 1);
            listened = -1;
        }
    }
};
#endif

int main() {
    VerilatedContext context;
    context.randReset(2);
    context.randSeed(1);
    context.threads(1);
    Vtop top(&context);
    Wire wire;
    Bytes from_board;
    auto run = [&](uint32_t cycles) {
        while (cycles--) {
            top.aclk = 0;
            wire.follow_cycle(top, from_board);
            top.eval();
            top.aclk = 1;
            top.eval();
        }
    };
    top.aresetn = 0;
    run(64);
    top.aresetn = 1;

    for (uint32_t request[2]; fread(request, sizeof request, 1, stdin) == 1;) {
        Bytes bytes(request[1]);
        if (fread(bytes.data(), 1, bytes.size(), stdin) != bytes.size()) return 1;
        wire.waiting.insert(wire.waiting.end(), bytes.begin(), bytes.end());
        from_board.clear();
        run(request[0]);
        uint32_t answer[] = {top.lights, uint32_t(wire.waiting.size()), uint32_t(from_board.size())};
        fwrite(answer, sizeof answer, 1, stdout);
        fwrite(from_board.data(), 1, from_board.size(), stdout);
        fflush(stdout);
    }
}
