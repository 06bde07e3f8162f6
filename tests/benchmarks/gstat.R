# gstat's side of two cases. peers.py writes the input files, and reads the seconds and the answer.
suppressMessages({library(sp); library(gstat)})
data <- read.csv("data.csv")
structures <- as.matrix(read.csv("model.csv"))
cells <- read.csv("cells.csv")
coordinates(cells) <- ~ x + y
variables <- names(data)[-(1:2)]
p <- length(variables)

g <- NULL
for (name in variables) {
  own <- data[!is.na(data[[name]]), ]
  coordinates(own) <- ~ x + y
  g <- gstat(g, name, as.formula(paste(name, "~ 1")), own)
}
for (i in 1:p) for (j in i:p) {
  sills <- structures[, 1 + (i - 1) * p + j]
  model <- vgm(sills[1], "Nug", 0)
  for (k in 2:length(sills)) model <- vgm(sills[k], "Exp", structures[k, 1], add.to = model)
  g <- gstat(g, unique(variables[c(i, j)]), model = model)
}

grid <- commandArgs(trailingOnly = TRUE) == "grid"
seconds <- replicate(3, system.time(out <<- if (grid) predict(g, cells, debug.level = 0) else
  gstat.cv(g, nfold = nrow(data), remove.all = TRUE, verbose = FALSE, debug.level = 0))[["elapsed"]])
write.csv(out@data[seq_len(if (grid) 2 * p else 2)], "answer.csv", row.names = FALSE)
cat(median(seconds))
