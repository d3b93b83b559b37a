# MOABB's sets of imagined speech, within each person. It needs the 'moabb' extra, and downloads many gigabytes.
# NEVER RUN: we could not reach these sets, so no score, window or event name here has been tried on their files.
# Nguyen2017 and Pressel2016 have one run per person, so their trials are split one by one.
datasets:
  - {label: Nguyen2017_V, source: "moabb:Nguyen2017_V"}
  - {label: Nguyen2017_S, source: "moabb:Nguyen2017_S"}
  - {label: Nguyen2017_L, source: "moabb:Nguyen2017_L"}
  - {label: Nguyen2017_SL, source: "moabb:Nguyen2017_SL"}
  - {label: Pressel2016, source: "moabb:Pressel2016"}
  - {label: Nieto2022, source: "moabb:Nieto2022", events: [inner/up, inner/down, inner/right, inner/left]}
  - {label: AguileraRodriguez2025, source: "moabb:AguileraRodriguez2025"}
models: [lda, tangent_space, filter_bank_tangent_space, few_trial, eegnet]
protocol: within_subject
