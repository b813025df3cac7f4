"""The stages on both sides of the dedisperser. `tardis_model.detection` holds their twins."""
