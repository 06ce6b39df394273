# irace on the task that tuners.py has written into the working folder. It asks that process for each run.
suppressMessages(library(irace))
numbers <- as.integer(commandArgs(trailingOnly = TRUE))
answers <- file("stdin", open = "r")
parameters <- readParameters("parameters.txt", digits = 6)

as_json <- function(configuration) {
  values <- Filter(Negate(is.na), as.list(configuration)[parameters$names])
  shown <- vapply(values, function(one) if (is.character(one)) sprintf('"%s"', one) else format(one, digits = 15), "")
  sprintf("{%s}", paste(sprintf('"%s": %s', names(values), shown), collapse = ", "))
}

ask <- function(experiment, scenario) {
  point <- as_json(experiment$configuration)
  cat(sprintf('\nRUN {"point": %s, "problem": %s, "seed": %d}\n', point, experiment$instance, experiment$seed))
  flush(stdout())
  list(cost = as.numeric(readLines(answers, n = 1)))
}

elites <- irace(list(
  parameters = parameters, targetRunner = ask, instances = as.character(seq_len(numbers[1]) - 1),
  maxExperiments = numbers[2], seed = numbers[3] + 1L, configurationsFile = "base.txt",
  testType = "t-test", logFile = "", quiet = TRUE
))
cat(sprintf('\nBEST {"point": %s}\n', as_json(elites[1, ])))
