"""The first stage: normalisation and RFI excision.

`tardis_model.conditioning` is its reference model (`twin`), and explains the algorithm and terms.
"""
