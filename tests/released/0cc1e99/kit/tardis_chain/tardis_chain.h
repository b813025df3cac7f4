// tardis_chain, for the survey "survey.toml". Its tables hash to 0x22f26700.
// Written by tardis-fpga 0.1.0. Export it again instead of editing it.
// Copyright (c) 2026, the tardis-fpga contributors
// SPDX-License-Identifier: BSD-2-Clause
#ifndef TARDIS_CHAIN_H
#define TARDIS_CHAIN_H

// What the registers of the same names should read.
#define TARDIS_CHAIN_IDENTITY 0x54524453u
#define TARDIS_CHAIN_TABLES_HASH 0x22f26700u
#define TARDIS_CHAIN_CHANNELS 8u
#define TARDIS_CHAIN_TRIALS 9u
#define TARDIS_CHAIN_BEAMS 2u
#define TARDIS_CHAIN_SAMPLE_BITS 8u
#define TARDIS_CHAIN_BLOCK 64u
#define TARDIS_CHAIN_FRAME 4u
#define TARDIS_CHAIN_TOP_TIER 2u

// The memory that m_axi needs, from a multiple of 4096 up.
#define TARDIS_CHAIN_HISTORY_BYTES 12288ull

// The memory that m_axi_conditioner needs, from a multiple of 4096 up.
#define TARDIS_CHAIN_CONDITIONER_BYTES 512ull

// The memory that m_axi_detector needs, from a multiple of 4096 up.
#define TARDIS_CHAIN_DETECTOR_BYTES 8192ull

// The fields of an event.
#define TARDIS_CHAIN_EVENT_COLUMN(word) (((word) >> 0) & 0xffffffffffull)
#define TARDIS_CHAIN_EVENT_SNR(word) (((word) >> 40) & 0x1ffffull)
#define TARDIS_CHAIN_EVENT_WIDTH(word) (((word) >> 57) & 0x7full)

// Byte offsets of the 32-bit registers on s_axil, and the masks of their bits.

// (read) 0x54524453
#define TARDIS_CHAIN_REG_IDENTITY 0x000u

// (read) bit 0: m_axi has had an error; 1: a soft reset is waiting for the buses; 2: held
#define TARDIS_CHAIN_REG_STATUS 0x004u
#define TARDIS_CHAIN_STATUS_BUS_ERROR 0x1u
#define TARDIS_CHAIN_STATUS_STOPPING 0x2u
#define TARDIS_CHAIN_STATUS_HELD 0x4u

// (write) write anything to copy all the counters of cycles at once
#define TARDIS_CHAIN_REG_SNAPSHOT 0x008u

// (read, write) bit 0: reset the search, and hold it
#define TARDIS_CHAIN_REG_CONTROL 0x00cu
#define TARDIS_CHAIN_CONTROL_HOLD 0x1u

// (read) in a spectrum
#define TARDIS_CHAIN_REG_CHANNELS 0x010u

// (read) in the tables
#define TARDIS_CHAIN_REG_TRIALS 0x014u

// (read) in a round
#define TARDIS_CHAIN_REG_BEAMS 0x018u

// (read) of the samples that the core sums
#define TARDIS_CHAIN_REG_SAMPLE_BITS 0x01cu

// (read) spectra summed at a time
#define TARDIS_CHAIN_REG_BLOCK 0x020u

// (read) spectra of one beam that arrive together
#define TARDIS_CHAIN_REG_FRAME 0x024u

// (read) the longest step is 2 to this power
#define TARDIS_CHAIN_REG_TOP_TIER 0x028u

// (read) of what the ROMs hold; 0 while they are being read
#define TARDIS_CHAIN_REG_TABLES_HASH 0x02cu

// (read, write) bit 0: there has been output; 1: a bus error; 2: a framing error. Writing 1 clears a bit
#define TARDIS_CHAIN_REG_INTERRUPTS 0x030u
#define TARDIS_CHAIN_INTERRUPTS_OUTPUT 0x1u
#define TARDIS_CHAIN_INTERRUPTS_BUS_ERROR 0x2u
#define TARDIS_CHAIN_INTERRUPTS_FRAMING_ERROR 0x4u

// (read, write) which of those raise irq; none after reset
#define TARDIS_CHAIN_REG_INTERRUPT_ENABLE 0x034u

// (read) times that the input was out of step; wraps
#define TARDIS_CHAIN_REG_FRAMING_ERRORS 0x038u

// (read) since reset; the sum of the five below
#define TARDIS_CHAIN_REG_CYCLES 0x040u
#define TARDIS_CHAIN_REG_CYCLES_HIGH 0x044u

// (read) the lanes were summing
#define TARDIS_CHAIN_REG_BUSY 0x048u
#define TARDIS_CHAIN_REG_BUSY_HIGH 0x04cu

// (read) no block was ready
#define TARDIS_CHAIN_REG_WAITING_INPUT 0x050u
#define TARDIS_CHAIN_REG_WAITING_INPUT_HIGH 0x054u

// (read) a window had not arrived
#define TARDIS_CHAIN_REG_WAITING_MEMORY 0x058u
#define TARDIS_CHAIN_REG_WAITING_MEMORY_HIGH 0x05cu

// (read) both accumulator banks were in use
#define TARDIS_CHAIN_REG_WAITING_OUTPUT 0x060u
#define TARDIS_CHAIN_REG_WAITING_OUTPUT_HIGH 0x064u

// (read) the next row was still being decoded
#define TARDIS_CHAIN_REG_WAITING_TABLE 0x068u
#define TARDIS_CHAIN_REG_WAITING_TABLE_HIGH 0x06cu

// (read, write) where m_axi's memory starts
#define TARDIS_CHAIN_REG_HISTORY_BASE 0x080u
#define TARDIS_CHAIN_REG_HISTORY_BASE_HIGH 0x084u

// (read, write) where m_axi_conditioner's starts
#define TARDIS_CHAIN_REG_CONDITIONER_BASE 0x088u
#define TARDIS_CHAIN_REG_CONDITIONER_BASE_HIGH 0x08cu

// (read, write) where m_axi_detector's starts
#define TARDIS_CHAIN_REG_DETECTOR_BASE 0x090u
#define TARDIS_CHAIN_REG_DETECTOR_BASE_HIGH 0x094u

// (read, write) the least S/N of an event, in 1/32
#define TARDIS_CHAIN_REG_THRESHOLD 0x100u

// (read, write) the most spectra clipped in a row; 0 is none
#define TARDIS_CHAIN_REG_CLIP_SPECTRA 0x104u

// (read, write) 1 subtracts each spectrum's mean; the tables must suit it
#define TARDIS_CHAIN_REG_ZERO_DM 0x108u

// (write) a channel in the low bits; bit 31 set leaves it out, clear lets it in
#define TARDIS_CHAIN_REG_MASK 0x10cu
#define TARDIS_CHAIN_MASK_BARRED 0x80000000u

// (read) bit 0: a stage's own port has had an error; 1: events are waiting
#define TARDIS_CHAIN_REG_SEARCH_STATUS 0x110u
#define TARDIS_CHAIN_SEARCH_STATUS_BUS_ERROR 0x1u
#define TARDIS_CHAIN_SEARCH_STATUS_EVENTS_WAITING 0x2u

// (read) blocks of one beam and trial searched
#define TARDIS_CHAIN_REG_PACKETS 0x114u

// (read) the weakest events, when too many waited
#define TARDIS_CHAIN_REG_DROPPED_EVENTS 0x118u

// (read) blank or repeated spectra, over all beams
#define TARDIS_CHAIN_REG_DROPPED_SPECTRA 0x11cu

// (read) spectra clipped as impulses, over all beams
#define TARDIS_CHAIN_REG_CLIPPED_SPECTRA 0x120u

// (read, write) of the conditioner's means; the tables must suit it
#define TARDIS_CHAIN_REG_SLOWNESS 0x124u

// (read) the version of what the two stages compute
#define TARDIS_CHAIN_REG_ARITHMETIC 0x128u

#endif
