# Rebuilds the shipped checkpoint:  brainzoo train ridge_embedding.pereira2018 --data pereira2018:FOLDER --out DIR
holdout: {fraction: 0.2}  # the same passages as for brain_llm.pereira2018
quote_texts: false  # the sentences have no known licence

model:
  name: ridge_embedding
  encoder: sentence-transformers/all-MiniLM-L6-v2
  penalties: [1, 10, 100, 1e3, 1e4, 1e5, 1e6]
recipe: []
