# R's own answer to `hurex fit`: step() on one row for each opportunity, blanks as a level.
# Shared by tests/stats/r/reference.R, analyses/sacada_fit.py and benchmarks/fit.py.

# A number with blanks becomes one term of two columns: the amount and an indicator.
as_term <- function(x) {
  if (is.numeric(x)) {
    return(if (anyNA(x)) I(cbind(ifelse(is.na(x), 0, x), is.na(x))) else x)
  }
  factor(ifelse(is.na(x), "not recorded", as.character(x)))
}

select_model <- function(y, attributes, k = log(length(y)), forced = NULL) {
  attributes <- Filter(function(x) length(unique(x)) > 1, attributes)
  d <- data.frame(y = y)
  for (name in names(attributes)) d[[name]] <- as_term(attributes[[name]])
  start <- reformulate(c("1", forced), "y")
  scope <- list(lower = start, upper = reformulate(names(attributes)))
  fit <- suppressWarnings(step(glm(start, binomial, d), scope, k = k, trace = 0))
  data.frame(terms = paste(attr(terms(fit), "term.labels"), collapse = " + "), bic = BIC(fit))
}

# One model for each task type and error mode of a log.
fit_log <- function(path, k = NULL) {
  log <- read.csv(path, na.strings = "")
  own <- c("record", "scenario", "crew", "task_type", "outcome", "synthetic")
  models <- list()
  for (task in unique(log$task_type)) for (mode in c("EOO", "EOC")) {
    rows <- log[log$task_type == task & (mode == "EOO" | log$outcome != "EOO"), ]
    y <- if (mode == "EOO") rows$outcome == "EOO" else rows$outcome != "success"
    if (any(y)) {
      penalty <- if (is.null(k)) base::log(length(y)) else k
      model <- select_model(y, rows[setdiff(names(rows), own)], penalty)
      models[[length(models) + 1]] <- cbind(task_type = task, error_mode = mode, model)
    }
  }
  do.call(rbind, models)
}
