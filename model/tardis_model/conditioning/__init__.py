"""The first stage, the conditioner: normalisation and RFI excision."""
