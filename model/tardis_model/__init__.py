"""The science, the reference models and the CPU engine.

`planning` turns a `survey` into a table of runs. Samples then go through `conditioning`,
`dedispersion` and `detection`, which together are the `chain` (the detection pipeline). Those are
the NumPy reference models, or twins, and `compiled` is the CPU engine that equals them. `hardware`
makes an FPGA's tables and predicts its cost. `design` and `paper` study surveys.
"""
