# 0-back against 2-back on unseen people. Every model has its defaults. Give --data tufts_fnirs2mw:FOLDER.
datasets: tufts_fnirs2mw
models: [lda, logistic, svm, random_forest, extra_trees, knn, mlp, csp_svm, tangent_space, ridge_embedding, matched_filter,
         cnn1d, eegnet]
protocol: cross_subject
