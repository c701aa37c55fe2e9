// The means of six schools, known up to noise, and the first four again as a 2 x 2 matrix.
// CmdStan 2.39 wrote the files beside this one, for id=1 and id=2, with:
//   ./schools sample num_samples=500 adapt save_metric=1 id=1 random seed=1 \
//     output file=chain_1.csv sig_figs=3 save_cmdstan_config=1
transformed data {
  vector[6] seen = [4, -3, 0.2, 5, 3.5, -0.5]';
}
parameters {
  vector[6] effect;
}
model {
  effect ~ normal(seen, 1);
}
generated quantities {
  matrix[2, 2] square = [[effect[1], effect[2]], [effect[3], effect[4]]];
}
