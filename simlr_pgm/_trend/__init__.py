"""tf-v-SIR, the expert that follows the trend."""
