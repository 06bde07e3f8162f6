# Time gstat's krigeST with 50 neighbours. It prints the CPU seconds for each value, and the RMSE.
# The variogram is the sum-metric one that gstat's vignette on space-time kriging fits to these data.
suppressMessages({library(sp); library(spacetime); library(gstat)})
files <- commandArgs(trailingOnly = TRUE)
read <- function(file) {
  table <- read.csv(file)
  table <- table[order(table$date), ]
  STIDF(SpatialPoints(table[c("x", "y")] / 1000), as.POSIXct(table$date, tz = "UTC"), table["PM10"])
}
known <- as(read(files[1]), "STSDF")
hidden <- read(files[2])
model <- vgmST("sumMetric", space = vgm(16.4, "Sph", 67, 0), time = vgm(9.3, "Exp", 0.9, 0),
               joint = vgm(91.5, "Sph", 999, 7.3), stAni = 185)
attr(model, "temporal unit") <- "days"
seconds <- system.time(
  found <- krigeST(PM10 ~ 1, known, hidden, model, nmax = 50, stAni = 185 / 86400,
                   computeVar = TRUE, progress = FALSE)
)
cat(sum(seconds[1:2]) / length(hidden), sqrt(mean((found$var1.pred - hidden$PM10)^2)), "\n")
