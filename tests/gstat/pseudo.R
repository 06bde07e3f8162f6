# Writes gstat's pseudo cross-variograms, for test_pseudo.py.
# Run `Rscript tests/gstat/pseudo.R` from the top folder. The stored answers are from gstat 2.1.
# gstat 2.1 ignores cressie for a pair of variables, and crashes on these data if given directions.
suppressMessages({library(sp); library(gstat)})

meuse <- read.csv("data/meuse.csv")
rows <- seq_len(nrow(meuse))
metals <- function(zinc, lead, trend = "1") {
  g <- gstat(NULL, "zinc", as.formula(paste("log(zinc) ~", trend)), locations = ~ x + y, data = meuse[zinc, ])
  gstat(g, "lead", as.formula(paste("log(lead) ~", trend)), locations = ~ x + y, data = meuse[lead, ])
}
apart <- function(...) metals(rows %% 2 == 1, rows %% 2 == 0, ...)
pseudo <- function(g, ...) variogram(g, pseudo = 1, cutoff = 1200, width = 200, ...)

cases <- list(
  "apart" = pseudo(apart()),
  "trend" = pseudo(apart("dist")),
  "overlapping" = pseudo(metals(rows %% 3 != 0, rows %% 3 != 1))
)
out <- do.call(rbind, Map(function(case, v) data.frame(case, v[c("id", "np", "dist", "gamma")]), names(cases), cases))
write.csv(out[out$id == "zinc.lead", ], "tests/gstat/pseudo.csv", row.names = FALSE, quote = FALSE)
