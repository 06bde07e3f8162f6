# gstat's errors in the Jura chapter: run `Rscript tests/gstat/jura.R` from the top folder.
# Two spherical structures are fitted at the sites that have all three metals.
suppressMessages({library(sp); library(gstat)})

full <- read.csv("data/jura.csv")
coordinates(full) <- ~ x + y
training <- full[full$set == "prediction", ]
held_out <- full[full$set == "validation", ]
metals <- function(others) {
  g <- gstat(NULL, "Cd", log(Cd) ~ 1, training)
  gstat(gstat(g, "Ni", log(Ni) ~ 1, others), "Zn", log(Zn) ~ 1, others)
}
start <- vgm(1, "Sph", 1.3, add.to = vgm(1, "Sph", 0.2, 1))
together <- fit.lmc(variogram(metals(training)), metals(full), start)
alone <- fit.variogram(variogram(log(Cd) ~ 1, training), start, fit.ranges = FALSE)
logs <- list(
  cokriging = predict(together, held_out, debug.level = 0)$Cd.pred,
  kriging = krige(log(Cd) ~ 1, training, held_out, alone, debug.level = 0)$var1.pred
)
errors <- sapply(logs, function(each) signif(mean(abs(exp(each) - held_out$Cd)), 6))
write.csv(data.frame(case = names(errors), MAE = errors), "tests/gstat/jura.csv", row.names = FALSE, quote = FALSE)
