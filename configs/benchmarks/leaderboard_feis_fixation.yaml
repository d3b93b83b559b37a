# A negative control: FEIS's second of fixation, in which nothing should decode.
datasets: {source: feis, phases: articulators, subjects: ["01", "02", "03"]}
models: [lda, logistic, svm, random_forest, extra_trees, knn, mlp, csp_svm, tangent_space, ridge_embedding, matched_filter,
         cnn1d, eegnet, ridge_aligner]
protocol: within_subject
