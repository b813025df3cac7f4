// Clocks a Verilated top with s_axis, m_axis, s_axil and any number of AXI4 memory ports,
// on commands from standard input. harness.py is the other end.
//
// The clock runs only during a command, and FEED stops as its last word is taken, so cycle
// counts do not depend on how the input is cut up.

#include <cstdio>
#include <cstdlib>
#include <memory>

#include "Vtop.h"
#include "memory.h"
#include "ports.h"  // defines MEMORY_PORTS(X)
#include "verilated.h"

enum Opcode : uint64_t { FEED, COLLECT, IDLE, READ_REGISTER, WRITE_REGISTER };

struct Command {
    uint64_t opcode, count, value;
};

struct Reply {
    uint64_t outputs, value, cycle, bytes_read, bytes_written;
};

struct Output {
    uint64_t data[2], cycle;
    uint32_t user;
    uint16_t id, last;
};

// Input comes in rounds of `words`, one every `cycles`, as from a telescope.
struct Pace {
    uint64_t words;
    double cycles;
};

class Bench {
public:
    std::vector<Output> outputs;
    uint64_t now = 0;

    Bench(Vtop& top, Memory& memory, Pace pace, uint64_t patience)
        : top_(top), memory_(memory), pace_(pace), patience_(patience) {
#define X(axi) memory_.ports.emplace_back().word_bytes = sizeof(top_.axi##_rdata);
        MEMORY_PORTS(X)
#undef X
        top_.s_axis_tvalid = top_.s_axil_awvalid = top_.s_axil_wvalid = top_.s_axil_arvalid = 0;
        top_.m_axis_tready = top_.s_axil_bready = top_.s_axil_rready = 1;
#define X(axi) top_.axi##_rresp = top_.axi##_bresp = 0;
        MEMORY_PORTS(X)
#undef X
        // The wrapper delays the reset by a cycle, so it is released a cycle early.
        for (int edge = 0; edge < 10; ++edge) {
            top_.aresetn = edge >= 8;
            top_.aclk = edge & 1;
            top_.eval();
        }
    }

    void feed(uint64_t count) {
        constexpr size_t bytes = sizeof(top_.s_axis_tdata);
        std::vector<uint8_t> input(count * bytes);
        if (std::fread(input.data(), bytes, count, stdin) != count) std::exit(0);
        for (uint64_t index = 0; index < count; ++index, ++fed_) {
            if (pace_.words && fed_ % pace_.words == 0) {
                top_.s_axis_tvalid = 0;
                while (now < (fed_ / pace_.words + 1) * pace_.cycles) tick([] { return true; });
            }
            std::memcpy(&top_.s_axis_tdata, &input[index * bytes], bytes);
            top_.s_axis_tvalid = 1;
            until([&] { return top_.s_axis_tready; });
        }
        top_.s_axis_tvalid = 0;
    }

    void collect(uint64_t total) {
        while (collected_ < total) until([&] { return top_.m_axis_tvalid; });
    }

    void idle(uint64_t cycles) {
        while (cycles--) tick([] { return true; });
    }

    uint32_t read_register(uint32_t address) {
        top_.s_axil_araddr = address;
        top_.s_axil_arvalid = 1;
        until([&] { return top_.s_axil_arready; });
        top_.s_axil_arvalid = 0;
        uint32_t value = 0;
        until([&] { return value = top_.s_axil_rdata, top_.s_axil_rvalid; });
        return value;
    }

    void write_register(uint32_t address, uint32_t value) {
        top_.s_axil_awaddr = address;
        top_.s_axil_wdata = value;
        top_.s_axil_wstrb = 0xF;
        top_.s_axil_awvalid = top_.s_axil_wvalid = 1;
        until([&] { return top_.s_axil_awready && top_.s_axil_wready; });
        top_.s_axil_awvalid = top_.s_axil_wvalid = 0;
        until([&] { return top_.s_axil_bvalid; });
    }

private:
    template <typename Condition>
    void until(Condition holds) {
        for (uint64_t start = now; !tick(holds);)
            if (now - std::max(start, last_output_) > patience_)
                throw std::runtime_error("the logic has stopped making progress");
    }

    // One cycle. `holds` sees the top's outputs just before the rising edge.
    template <typename Condition>
    bool tick(Condition holds) {
        [[maybe_unused]] auto port = memory_.ports.begin();
#define X(axi) DRIVE_PORT(top_, axi, memory_, (*port), now) ++port;
        MEMORY_PORTS(X)
#undef X
        top_.aclk = 0;
        top_.eval();
        const bool result = holds();
        port = memory_.ports.begin();
#define X(axi) SAMPLE_PORT(top_, axi, (*port)) ++port;
        MEMORY_PORTS(X)
#undef X
        memory_.serve(now);
        if (top_.m_axis_tvalid) {
            Output output{{}, now, top_.m_axis_tuser, top_.m_axis_tid, top_.m_axis_tlast};
            static_assert(sizeof(top_.m_axis_tdata) <= sizeof(output.data));
            std::memcpy(output.data, &top_.m_axis_tdata, sizeof(top_.m_axis_tdata));
            outputs.push_back(output);
            last_output_ = now;
            ++collected_;
        }
        top_.aclk = 1;
        top_.eval();
        ++now;
        return result;
    }

    Vtop& top_;
    Memory& memory_;
    Pace pace_;
    uint64_t patience_, fed_ = 0, collected_ = 0, last_output_ = 0;
};

int main(int, char** argv) try {
    auto next = [&] { return std::strtod(*++argv, nullptr); };
    const uint64_t patience = next(), latency = next();
    const Pace pace{static_cast<uint64_t>(next()), next()};
    Memory memory(latency, {next(), next(), next(), next(), next(), next(), next(), next(), next(),
                            next()});

    VerilatedContext context;
    context.randReset(2);
    context.randSeed(1);
    context.threads(1);
    auto top = std::make_unique<Vtop>(&context);
    Bench bench(*top, memory, pace, patience);

    for (Command command; std::fread(&command, sizeof(command), 1, stdin);) {
        uint64_t value = 0;
        switch (command.opcode) {
            case FEED: bench.feed(command.count); break;
            case COLLECT: bench.collect(command.count); break;
            case IDLE: bench.idle(command.count); break;
            case READ_REGISTER: value = bench.read_register(command.count); break;
            case WRITE_REGISTER: bench.write_register(command.count, command.value); break;
        }
        Reply reply{bench.outputs.size(), value, bench.now, memory.bytes_read, memory.bytes_written};
        std::fwrite(&reply, sizeof(reply), 1, stdout);
        std::fwrite(bench.outputs.data(), sizeof(Output), bench.outputs.size(), stdout);
        std::fflush(stdout);
        bench.outputs.clear();
    }
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "%s\n", error.what());
    return 1;
}
