"""Common pipelines, as a graph file has them."""


def step(name, **parameters):
    module, _, kind = name.rpartition(".")
    library = "" if module.startswith(("pyriemann", "mne", "p300flow")) else "sklearn."
    return {"class": f"{library}{module}:{kind}", **parameters}


SCALE = step("preprocessing.StandardScaler")
LOGISTIC = step("linear_model.LogisticRegression")
LDA = step("discriminant_analysis.LinearDiscriminantAnalysis", solver="lsqr", shrinkage="auto")
FOREST = step("ensemble.RandomForestClassifier", n_estimators=5)
BOOSTING = step("ensemble.GradientBoostingClassifier", n_estimators=5)
HISTOGRAMS = step("ensemble.HistGradientBoostingClassifier", max_iter=5)
MLP = step("neural_network.MLPClassifier", hidden_layer_sizes=[8], learning_rate_init=0.03, early_stopping=True)
SVC = step("svm.SVC")
NEIGHBOURS = step("neighbors.KNeighborsClassifier")
BAYES = step("naive_bayes.GaussianNB")
PCA = step("decomposition.PCA", n_components=4)
ERP = step("pyriemann.estimation.ERPCovariances", estimator="lwf")
XDAWN = step("pyriemann.estimation.XdawnCovariances", nfilter=2, estimator="lwf")
TANGENT = step("pyriemann.tangentspace.TangentSpace")
MDM = step("pyriemann.classification.MDM")
VECTORS = step("mne.decoding.Vectorizer")
FOLDS = step("model_selection.StratifiedKFold", n_splits=2, shuffle=True)

PIPELINES = {
    "forest": [FOREST],
    "weighted forest": [FOREST | {"class_weight": {"0": 1, "1": 5}, "n_jobs": 2}],
    "extra trees": [step("ensemble.ExtraTreesClassifier", n_estimators=5)],
    "tree": [step("tree.DecisionTreeClassifier", max_depth=3)],
    "boosting": [BOOSTING],
    "histogram boosting": [HISTOGRAMS],
    "AdaBoost": [step("ensemble.AdaBoostClassifier", n_estimators=5)],
    "MLP": [SCALE, MLP],
    "MLP with SGD": [MLP | {"solver": "sgd"}],
    "calibrated": [step("calibration.CalibratedClassifierCV", cv=2)],
    "isotonic forest": [step("calibration.CalibratedClassifierCV", estimator=FOREST, method="isotonic", cv=FOLDS)],
    "SVC": [SCALE, SVC],
    "NuSVC": [step("svm.NuSVC", nu=0.2, kernel="poly")],
    "linear SVC": [step("svm.LinearSVC", class_weight="balanced")],
    "kNN": [NEIGHBOURS],
    "kNN after PCA": [PCA, NEIGHBOURS],
    "centroids": [step("neighbors.NearestCentroid")],
    "Gaussian Bayes": [BAYES],
    "Bernoulli Bayes": [step("naive_bayes.BernoulliNB")],
    "Gaussian process": [
        step("gaussian_process.GaussianProcessClassifier", kernel=step("gaussian_process.kernels.RBF", length_scale=9))
    ],
    "LDA": [LDA],
    "QDA": [PCA, step("discriminant_analysis.QuadraticDiscriminantAnalysis")],
    "logistic": [step("preprocessing.MinMaxScaler", feature_range=[-1, 1]), LOGISTIC],
    "logistic CV": [step("linear_model.LogisticRegressionCV", Cs=2, cv=2, scoring="roc_auc")],
    "ridge CV": [step("preprocessing.RobustScaler"), step("linear_model.RidgeClassifierCV")],
    "SGD": [step("linear_model.SGDClassifier", loss="log_loss")],
    "perceptron": [step("linear_model.Perceptron")],
    "bagging": [step("ensemble.BaggingClassifier", n_estimators=3, max_features=0.5)],
    "bagged LDA": [step("ensemble.BaggingClassifier", estimator=LDA, n_estimators=2)],
    "voting": [step("ensemble.VotingClassifier", estimators=[["lda", LDA], ["trees", FOREST]], voting="soft")],
    "voting of pipelines": [
        step(
            "ensemble.VotingClassifier",
            estimators=[step("pipeline.Pipeline", steps=own) for own in ([ERP, MDM], [VECTORS, LDA])],
            voting="soft",
        )
    ],
    "stacking": [step("ensemble.StackingClassifier", estimators=[SVC, BAYES], cv=2)],
    "one against the rest": [step("multiclass.OneVsRestClassifier", estimator=LOGISTIC)],
    "grid search": [
        step("model_selection.GridSearchCV", estimator=SVC, param_grid={"C": [0.1, 1]}, scoring="roc_auc", cv=FOLDS)
    ],
    "grid search of a pipeline": [
        step(
            "model_selection.GridSearchCV",
            estimator=step("pipeline.Pipeline", steps=[["erp", ERP], ["mdm", MDM]]),
            param_grid={"erp__estimator": ["lwf", "oas"]},
            cv=2,
        )
    ],
    "random search": [
        step("model_selection.RandomizedSearchCV", estimator=LOGISTIC, param_distributions={"C": [1]}, n_iter=1, cv=2)
    ],
    "tuned threshold": [step("model_selection.TunedThresholdClassifierCV", estimator=LOGISTIC, cv=2)],
    "k best": [step("feature_selection.SelectKBest"), LDA],
    "mutual information": [
        step("feature_selection.SelectKBest", score_func={"function": "sklearn.feature_selection:mutual_info_classif"}),
        LDA,
    ],
    "elimination": [step("feature_selection.RFE", estimator=LOGISTIC, step=0.5)],
    "from a model": [step("feature_selection.SelectFromModel", estimator=FOREST), LDA],
    "union": [step("pipeline.FeatureUnion", transformer_list=[PCA, step("feature_selection.SelectKBest")]), LDA],
    "ufunc": [step("preprocessing.FunctionTransformer", func={"function": "numpy:tanh"}), LDA],
    "kernel map": [step("kernel_approximation.Nystroem", n_components=20), LOGISTIC],
    "MDM": [ERP, MDM],
    "FgMDM": [XDAWN, step("pyriemann.classification.FgMDM")],
    "TSClassifier": [ERP, step("pyriemann.classification.TSClassifier")],
    "tangent space": [XDAWN, TANGENT, LOGISTIC],
    "Riemannian kNN": [XDAWN, step("pyriemann.classification.KNearestNeighbor")],
    "Riemannian SVC": [XDAWN, step("pyriemann.classification.SVC")],
    "pyRiemann's xDAWN": [step("pyriemann.spatialfilters.Xdawn", nfilter=2), LDA],
    "MNE's scaler": [step("mne.decoding.Scaler", scalings="median"), VECTORS, LOGISTIC],
    "MNE's PCA": [step("mne.decoding.UnsupervisedSpatialFilter", estimator=PCA | {"n_components": 3}), LDA],
    "MNE's linear model": [VECTORS, step("mne.decoding.LinearModel", model=LOGISTIC)],
    "MNE's xDAWN": [step("mne.decoding.XdawnTransformer", n_components=2), LDA],
    "MNE's CSP": [step("mne.decoding.CSP", n_components=2), LDA],
    "our xDAWN and BLDA": [step("p300flow.estimators.Xdawn", n_components=2), step("p300flow.estimators.Blda")],
    "our Toeplitz LDA": [step("p300flow.estimators.ToeplitzLda", sfreq=16)],
    "our blend": [step("p300flow.estimators.XdawnBlend", sfreq=16, n_components=2)],
}
