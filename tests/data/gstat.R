# Makes gstat.csv: Rscript gstat.R > gstat.csv   (R 4.2, gstat 2.1-0). The data are synthetic.
# gstat's range is a third of the practical range for "Exp", 1/sqrt(3) of it for "Gau", and
# 1/4.7438645 of it for "Mat" with kappa 1.5.
suppressMessages({library(gstat); library(sp)})
i <- 1:40
stations <- data.frame(x = (i * 379) %% 1000, y = (i * i * 53) %% 701, z = round(sin(i) + i / 20, 3))
targets <- data.frame(x = c(10.5, 333.1, 500.2, 905.7, 1400, 379), y = c(20.25, 610, 350.3, 99, 900, 53))
coordinates(stations) <- ~x + y
coordinates(targets) <- ~x + y
cases <- list(
  exponential = list(vgm(0.8, "Exp", 450 / 3, 0.15), Inf),
  spherical = list(vgm(0.8, "Sph", 450, 0.15), Inf),
  matern = list(vgm(0.8, "Mat", 450 / 4.743864518, 0.15, kappa = 1.5), Inf),
  gaussian = list(vgm(0.8, "Gau", 450 / sqrt(3), 0.15), Inf),
  neighbours = list(vgm(0.8, "Exp", 450 / 3, 0.15), 8),
  anisotropic_error = list(vgm(0.8, "Exp", 450 / 3, anis = c(30, 1 / 2.5), Err = 0.15), Inf)
)
rows <- lapply(names(cases), function(name) {
  k <- krige(z ~ 1, stations, targets, cases[[name]][[1]], nmax = cases[[name]][[2]], debug.level = 0)
  data.frame(case = name, coordinates(targets), estimate = k$var1.pred, variance = k$var1.var)
})
left_out <- krige.cv(z ~ 1, stations, cases$exponential[[1]], verbose = FALSE)[1:6, ]
rows$left_out <- data.frame(
  case = "left_out", coordinates(left_out), estimate = left_out$var1.pred, variance = left_out$var1.var
)
write.csv(do.call(rbind, rows), row.names = FALSE)
