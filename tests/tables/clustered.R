# Prints the values that tests/inference/test_clusters.py expects. Run it in this folder, with R's survey package.
library(survey)
options(digits = 10)
table <- read.csv("clustered.csv")

describe <- function(design, terms = "outcome + log(outcome)") {
  model <- svyglm(as.formula(paste("group ~", terms)), design, family = quasibinomial(), epsilon = 1e-14)
  test <- regTermTest(model, as.formula(paste("~", terms)), method = "LRT", df = degf(design))
  pvalue <- pFsum(test$chisq, rep(1, length(test$lambda)), test$lambda, ddf = degf(design),
                  lower.tail = FALSE, method = "saddlepoint")
  cat("  coef", coef(model)[-1], "se", SE(model)[-1], "chisq", test$chisq, "lambda", test$lambda, "p", pvalue, "\n")
  cat("  errors of the means", SE(svyby(~outcome, ~group, design, svymean)), "\n")
}
make <- function(data, ...) svydesign(~cluster, strata = ~stratum, weights = ~weight, data = data, nest = TRUE, ...)

cat("with replacement\n")
describe(make(table), "outcome")
describe(make(table))
print(svyby(~outcome, ~group, make(table), svymean))

cat("finite population\n")
table$population <- 10 + 5 * table$stratum
describe(make(table, fpc = ~population))

# The first cluster becomes a stratum of its own.
lone <- transform(table, stratum = ifelse(stratum == 0 & cluster == 0, 9, stratum))
for (rule in c("certainty", "remove", "adjust", "average")) {
  options(survey.lonely.psu = rule)
  cat(rule, "\n")
  describe(make(lone))
}
options(survey.lonely.psu = "fail")
cat("the lone cluster outside the domain\n")
describe(subset(make(lone), stratum != 9))

print(packageVersion("survey"))
