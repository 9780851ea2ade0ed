"""The signals as complex samples. Samples are float32 arrays on (I or Q, sample), which is what vectorises."""
