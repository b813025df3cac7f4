// tardis_core, for the survey "survey.toml". Its tables hash to 0x9f290020.
// Written by tardis-fpga 0.1.0. Export it again instead of editing it.
// Copyright (c) 2026, the tardis-fpga contributors
// SPDX-License-Identifier: BSD-2-Clause
#ifndef TARDIS_CORE_H
#define TARDIS_CORE_H

// What the registers of the same names should read.
#define TARDIS_CORE_IDENTITY 0x54524453u
#define TARDIS_CORE_TABLES_HASH 0x9f290020u
#define TARDIS_CORE_CHANNELS 8u
#define TARDIS_CORE_TRIALS 9u
#define TARDIS_CORE_BEAMS 2u
#define TARDIS_CORE_SAMPLE_BITS 8u
#define TARDIS_CORE_BLOCK 64u
#define TARDIS_CORE_FRAME 4u
#define TARDIS_CORE_TOP_TIER 2u

// The memory that m_axi needs, from a multiple of 4096 up.
#define TARDIS_CORE_HISTORY_BYTES 12288ull

// Byte offsets of the 32-bit registers on s_axil, and the masks of their bits.

// (read) 0x54524453
#define TARDIS_CORE_REG_IDENTITY 0x000u

// (read) bit 0: m_axi has had an error; 1: a soft reset is waiting for the buses; 2: held
#define TARDIS_CORE_REG_STATUS 0x004u
#define TARDIS_CORE_STATUS_BUS_ERROR 0x1u
#define TARDIS_CORE_STATUS_STOPPING 0x2u
#define TARDIS_CORE_STATUS_HELD 0x4u

// (write) write anything to copy all the counters of cycles at once
#define TARDIS_CORE_REG_SNAPSHOT 0x008u

// (read, write) bit 0: reset the search, and hold it
#define TARDIS_CORE_REG_CONTROL 0x00cu
#define TARDIS_CORE_CONTROL_HOLD 0x1u

// (read) in a spectrum
#define TARDIS_CORE_REG_CHANNELS 0x010u

// (read) in the tables
#define TARDIS_CORE_REG_TRIALS 0x014u

// (read) in a round
#define TARDIS_CORE_REG_BEAMS 0x018u

// (read) of the samples that the core sums
#define TARDIS_CORE_REG_SAMPLE_BITS 0x01cu

// (read) spectra summed at a time
#define TARDIS_CORE_REG_BLOCK 0x020u

// (read) spectra of one beam that arrive together
#define TARDIS_CORE_REG_FRAME 0x024u

// (read) the longest step is 2 to this power
#define TARDIS_CORE_REG_TOP_TIER 0x028u

// (read) of what the ROMs hold; 0 while they are being read
#define TARDIS_CORE_REG_TABLES_HASH 0x02cu

// (read, write) bit 0: there has been output; 1: a bus error; 2: a framing error. Writing 1 clears a bit
#define TARDIS_CORE_REG_INTERRUPTS 0x030u
#define TARDIS_CORE_INTERRUPTS_OUTPUT 0x1u
#define TARDIS_CORE_INTERRUPTS_BUS_ERROR 0x2u
#define TARDIS_CORE_INTERRUPTS_FRAMING_ERROR 0x4u

// (read, write) which of those raise irq; none after reset
#define TARDIS_CORE_REG_INTERRUPT_ENABLE 0x034u

// (read) times that the input was out of step; wraps
#define TARDIS_CORE_REG_FRAMING_ERRORS 0x038u

// (read) since reset; the sum of the five below
#define TARDIS_CORE_REG_CYCLES 0x040u
#define TARDIS_CORE_REG_CYCLES_HIGH 0x044u

// (read) the lanes were summing
#define TARDIS_CORE_REG_BUSY 0x048u
#define TARDIS_CORE_REG_BUSY_HIGH 0x04cu

// (read) no block was ready
#define TARDIS_CORE_REG_WAITING_INPUT 0x050u
#define TARDIS_CORE_REG_WAITING_INPUT_HIGH 0x054u

// (read) a window had not arrived
#define TARDIS_CORE_REG_WAITING_MEMORY 0x058u
#define TARDIS_CORE_REG_WAITING_MEMORY_HIGH 0x05cu

// (read) both accumulator banks were in use
#define TARDIS_CORE_REG_WAITING_OUTPUT 0x060u
#define TARDIS_CORE_REG_WAITING_OUTPUT_HIGH 0x064u

// (read) the next row was still being decoded
#define TARDIS_CORE_REG_WAITING_TABLE 0x068u
#define TARDIS_CORE_REG_WAITING_TABLE_HIGH 0x06cu

// (read, write) where m_axi's memory starts
#define TARDIS_CORE_REG_HISTORY_BASE 0x080u
#define TARDIS_CORE_REG_HISTORY_BASE_HIGH 0x084u

#endif
