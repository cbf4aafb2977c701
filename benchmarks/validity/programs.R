# The tables of DESeq2, edgeR and limma on mock studies: Rscript programs.R FOLDER
# FOLDER has counts.tsv, and studies.tsv with a row for each study that lists its samples. The first
# half of them is one group. Each program runs as its own guide advises.
suppressMessages({
  library(DESeq2)
  library(edgeR)
})
folder <- commandArgs(trailingOnly = TRUE)[1]
population <- as.matrix(read.delim(file.path(folder, "counts.tsv"), row.names = 1))
studies <- as.matrix(read.delim(file.path(folder, "studies.tsv"), header = FALSE))

for (k in seq_len(nrow(studies))) {
  path <- function(program) file.path(folder, paste0(program, "_", k, ".csv"))
  if (file.exists(path("voom"))) next
  save <- function(table, program) write.csv(as.data.frame(table), path(program))
  group <- factor(rep(c("a", "b"), each = ncol(studies) / 2))
  design <- model.matrix(~group)
  y <- DGEList(population[, studies[k, ]], group = group)
  y <- calcNormFactors(y[filterByExpr(y), , keep.lib.sizes = FALSE])

  data <- DESeqDataSetFromMatrix(y$counts, data.frame(group), ~group)
  save(results(DESeq(data, quiet = TRUE)), "DESeq2")
  y <- estimateDisp(y, design)
  save(topTags(glmLRT(glmFit(y, design)), n = Inf), "edgeR-LR")
  save(topTags(exactTest(y), n = Inf), "edgeR-exact")
  save(topTags(glmQLFTest(glmQLFit(y, design)), n = Inf), "edgeR-QL")
  save(topTable(eBayes(lmFit(voom(y, design), design)), 2, n = Inf), "voom")
}
