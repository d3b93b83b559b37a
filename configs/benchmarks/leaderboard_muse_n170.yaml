# Faces against houses. Each of a person's runs is tested in turn. Every model has its defaults.
datasets: muse_n170
models: [lda, logistic, svm, random_forest, extra_trees, knn, mlp, csp_svm, tangent_space, ridge_embedding, matched_filter,
         cnn1d, eegnet]
protocol: within_subject
folds: 6
