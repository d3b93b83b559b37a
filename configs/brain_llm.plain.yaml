# The published method and no more: a transformer alone, a warm-up onto mean token embeddings, then cross-entropy.
model:
  name: brain_llm
  targets: mean
  ridge_bins: 0
  teacher_share: 0
  stop_on: loss
