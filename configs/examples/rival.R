suppressPackageStartupMessages(library(glmnet))

# y and x arrive as matrices. R is seeded for each replicate, so the random folds can be replayed.
lasso <- function(y, x, folds = 5) {
  tuned <- cv.glmnet(x, y, family = "mgaussian", nfolds = folds, intercept = FALSE)
  # There is a vector for each response, and its first entry is the intercept.
  coefficients <- sapply(coef(tuned, s = "lambda.min"), function(column) column[-1])
  list(coefficients = coefficients, lambda_min = tuned$lambda.min)
}
