"""Tomorrow's PD from today's inputs and a macro path: arrays in, arrays out."""
