# Writes reference.json. From the project's root, with Debian's r-cran-brglm2, r-cran-survey,
# r-cran-clubsandwich and r-cran-jsonlite installed:  Rscript tests/stats/r/reference.R .venv/bin/python
source("tests/stats/r/step.R")

# Real data that statsmodels ships, exported by the function that the tests use.
real <- function(name) {
  code <- sprintf("from tests.stats.real import real; print(real('%s').to_csv(index=False))", name)
  read.csv(text = system2(commandArgs(TRUE)[1], c("-c", shQuote(code)), stdout = TRUE))
}
fit_real <- function(name, ...) {
  d <- real(name)
  select_model(d$outcome == "error", d[setdiff(names(d), c("task_type", "outcome"))], ...)
}

log <- read.csv("sample_data/synthetic_log.csv", na.strings = "")
d <- log[log$task_type == "Directing manipulation", ]
d$y <- d$outcome == "EOO"
formula <- y ~ confusing_statement + substep_count
ml <- glm(formula, binomial, d, epsilon = 1e-14)
firth <- glm(formula, binomial, d, method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-12)
# CR2 on the working regression, in which every row has unit variance.
root <- sqrt(ml$weights)
working <- lm(I(root * (ml$linear.predictors + ml$residuals)) ~ 0 + I(root * model.matrix(ml)))
clustered <- clubSandwich::coef_test(working, "CR2", cluster = d$crew, test = "Satterthwaite")
crews <- survey::as.svrepdesign(survey::svydesign(~crew, weights = ~1, data = d), "JK1", mse = TRUE)
d$inner <- interaction(d$simulation_mode, as_term(d$contingency_action), drop = TRUE)

jsonlite::write_json(
  list(
    version = R.version.string,
    synthetic = fit_log("sample_data/synthetic_log.csv"),
    real = sapply(c("fair", "anes96", "spector"), fit_real, simplify = FALSE),
    anes96_aic = fit_real("anes96", k = 2),
    anes96_forced = fit_real("anes96", forced = "TVnews"),
    ml = unname(coef(ml)),
    ml_limits = unname(confint.default(ml, level = 0.9)),
    firth = unname(coef(firth)),
    clustered_se = clustered$SE,
    clustered_df = clustered$df_Satt,
    jackknife_se = unname(survey::SE(survey::svymean(~as.numeric(y), crews))),
    nested_bic = BIC(glm(y ~ inner, binomial, d, epsilon = 1e-14, maxit = 100))
  ),
  "tests/stats/r/reference.json",
  digits = 10, pretty = TRUE, auto_unbox = TRUE
)
