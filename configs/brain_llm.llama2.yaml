# MindSpeech's set-up: Llama 2 7B, frozen, in four bits. Never run: only its shapes and memory were checked.
# The model is gated: accept its terms on the Hub and run `hf auth login`, or give --lm FOLDER.
model:
  name: brain_llm
  lm: meta-llama/Llama-2-7b-hf
  lm_options:
    dtype: bfloat16
    quantization: nf4
    gradient_checkpointing: true
    lora_rank: 0  # 8 adds LoRA, and 17 MB to the checkpoint
  hidden: 128
  ridge_bins: 2
recipe: [auto, robust_scale]
