# Rebuilds the shipped checkpoint:  brainzoo train brain_llm.pereira2018_gpt2 --data pereira2018 --out DIR
# The settings are those of brain_llm.pereira2018.
holdout: {fraction: 0.2}
quote_texts: false  # the sentences have no known licence

model:
  name: brain_llm
  lm: openai-community/gpt2
  # On 500 sentences the transformer only learns noise from the cross-entropy, so that trains the prompt alone.
  teacher_share: 1
# One scale for all principal components, since the larger ones are the more reliable.
recipe: [{name: zscore, by: type}]
training: {epochs: 4, warmup: {epochs: 1}, validation_fraction: 0}
