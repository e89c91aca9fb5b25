# Prints the values that tests/test_design.py expects. Run it in this folder, with R's survey package.
library(survey)
options(digits = 10)
table <- read.csv("clustered.csv")
design <- svydesign(~cluster, strata = ~stratum, weights = ~weight, data = table, nest = TRUE)
for (terms in c("outcome", "outcome + log(outcome)")) {
  model <- svyglm(as.formula(paste("group ~", terms)), design, family = quasibinomial(), epsilon = 1e-14)
  test <- regTermTest(model, as.formula(paste("~", terms)), method = "LRT", df = degf(design))
  print(list(coef = coef(model), se = SE(model), chisq = test$chisq, lambda = test$lambda))
  print(pFsum(test$chisq, rep(1, length(test$lambda)), test$lambda, ddf = degf(design),
              lower.tail = FALSE, method = "satterthwaite"))
}
print(svyby(~outcome, ~group, design, svymean))
print(packageVersion("survey"))
