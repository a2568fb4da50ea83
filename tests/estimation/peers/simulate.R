# Writes the simulated surveys of this folder. Run it here: Rscript simulate.R
set.seed(1)
save_table <- function(table, name) write.csv(table, name, row.names = FALSE, quote = FALSE)

# Three removal passes, with negative binomial abundance.
units <- 40
cover <- round(rnorm(units), 2)
depth <- round(rnorm(units), 2)
left <- rnbinom(units, mu = exp(3 + 0.5 * cover), size = 3)
removal <- data.frame(unit = 1:units, cover, depth)
for (pass in 1:3) {
  caught <- rbinom(units, left, plogis(0.2 - 0.5 * depth))
  removal[[paste0("pass", pass)]] <- caught
  left <- left - caught
}
save_table(removal, "removal.csv")

# Three counts of the same fish. A fifth of the units cannot hold any.
units <- 60
cover <- round(rnorm(units), 2)
depth <- round(rnorm(units), 2)
fish <- rnbinom(units, mu = exp(1.8 + 0.5 * cover), size = 6) * rbinom(units, 1, 0.8)
counts <- data.frame(unit = 1:units, cover, depth)
for (dive in 1:3) counts[[paste0("dive", dive)]] <- rbinom(units, fish, plogis(0.5 - 0.5 * depth))
save_table(counts, "counts.csv")

# Four passes over 150 fish. Long fish are easier to catch, and marked fish harder.
length_mm <- round(rnorm(150, 200, 40))
marked <- rep(FALSE, 150)
history <- rep("", 150)
for (pass in 1:4) {
  caught <- rbinom(150, 1, plogis(-2.4 + 0.01 * length_mm - 0.5 * marked))
  marked <- marked | caught == 1
  history <- paste0(history, caught)
}
save_table(data.frame(unit = 1, history, length_mm)[marked, ], "histories.csv")
