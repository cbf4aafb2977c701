"""What is known of each program's output. To add one, add its entry here.

Columns are given by key: the name in lower case, without spaces or punctuation. In each list the
first that a table has is taken.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ProgramColumnNames:
    """The column names in the result tables of one program, such as DESeq2.

    A table is its output if it has all the `identifying_columns`. Each `…_columns` field lists
    names in lower case without punctuation, separated by spaces.
    """

    name: str
    identifying_columns: str
    pvalue_columns: str
    effect_columns: str = ""
    id_columns: str = ""
    log_scale: str | None = None  # of a logged p-value whose name does not give the base
    has_one_contrast: bool = False  # all its p-values test the one effect


PROGRAMS = [
    ProgramColumnNames("limma", "aveexpr adjpval", "pvalue", "logfc"),
    ProgramColumnNames("DESeq2", "basemean lfcse", "pvalue", "log2foldchange"),
    ProgramColumnNames("edgeR", "logcpm fdr", "pvalue", "logfc"),
    ProgramColumnNames("sleuth", "targetid qval", "pval", "b", "targetid"),
    # Seurat makes repeated row names unique, and keeps the true ones in `gene`.
    ProgramColumnNames("Seurat", "pval cluster gene", "pval", "avglog2fc avglogfc", "gene"),
    ProgramColumnNames("scanpy", "names pvals", "pvals", "logfoldchanges", "names"),
    ProgramColumnNames(
        "SAIGE", "markerid pvalue", "pvalue", "beta", "markerid", has_one_contrast=True
    ),
    ProgramColumnNames(
        "BOLT-LMM", "snp pboltlmminf", "pboltlmm pboltlmminf", "beta", "snp", has_one_contrast=True
    ),
    ProgramColumnNames(
        "METAL", "markername allele1 direction", "pvalue logp", "effect", "markername", "log10"
    ),
    ProgramColumnNames("REGENIE", "genpos log10p", "log10p", "beta", "id"),
    ProgramColumnNames("PLINK 2", "chrom id obsct", "p log10p neglog10p", "beta or", "id"),
    ProgramColumnNames("PLINK", "chr snp", "p unadj", "beta or", "snp"),
    ProgramColumnNames("GWAS-SSF", "chromosome basepairlocation", "pvalue neglog10pvalue", "beta"),
]

# The test behind a table that has all these columns, as `PValueOrigin` names it.
# The first entry that fits is taken.
ORIGIN_BY_COLUMNS = {
    "testid": "table",  # Cuffdiff, whose log2(fold_change) has the key of DESeq2's
    "log2foldchange": "DESeq2",
    "basemean lfcse": "DESeq2",
    "logcpm lr": "edgeR LR",
    "logcpm f": "edgeR QL",
    "logcpm pvalue": "edgeR exact",
    "pvals pvalsadj scores": "cells",  # scanpy
    "pvals logfoldchanges": "cells",
    "pval pct1 pct2": "cells",  # Seurat
    "pval pvaladj avglog2fc": "cells",
    "pval pvaladj avglogfc": "cells",
}

GALAXY_DESEQ2_HEADER = (
    "id baseMean log2FoldChange lfcSE stat pvalue padj".split()
)  # written without a header

# Names that mean the same in any table.
RAW_PVALUE_KEYS = "p pval pvals pvalue pvalues rawp praw punadj punc prt prz".split()
EFFECT_KEYS = (
    "logfc log2foldchange avglog2fc avglogfc logfoldchanges log2fc logfoldchange lfc beta effect "
    "effectsize estimate or oddsratio hazardratio coef difference logor loghr hr foldchange fc"
).split()
RESULT_ONLY_KEYS = (
    "logfc log2foldchange avglog2fc avglogfc logfoldchanges log2fc foldchange aveexpr basemean "
    "lfcse"
).split()
MEAN_EXPRESSION_KEYS = "aveexpr basemean logcpm".split()
STANDARD_ERROR_KEYS = "lfcse se stderr stderror standarderror seb sebeta betase logorse".split()
WALD_STATISTIC_KEYS = "t stat tstat tstatistic tvalue z zstat zscore zvalue statistic".split()
# Without a standard error, these columns show a test that is no Wald or t test of the effect.
KEYS_BY_NON_WALD_TEST = {
    "an F test": "f fstat fvalue fstatistic",
    "a likelihood ratio or χ² test": "lr chisq lrt",
    "edgeR's test, which has no standard error": "logcpm",
    "a rank test": "w u pct1 logfoldchanges avglog2fc avglogfc",
}
NON_WALD_PVALUE_PATTERN = r"(?i)wilcox|whitney|rank|kruskal|anova|lrt|fisher"
FOLD_CHANGE_KEYS = "foldchange fc fold ratio".split()  # taken to log2, and other ratios to ln
RATIO_KEYS = "or oddsratio hazardratio hr rr riskratio relativerisk expcoef expbeta".split()
ID_KEYS = (
    "id snp rsid variantid snpid markername markerid names gene genes geneid probe probeid feature "
    "featureid name targetid idref ensembl ensemblgeneid entrezid entrez entrezgeneid rownames"
).split()
GENE_SYMBOL_KEYS = (
    "symbol genesymbol genename genenames proteinids majorityproteinids".split()
)  # often beside the true names
UNNAMED_COLUMN_KEYS = ["", *"x x1 1 unnamed0 unnamed01 unnamed1 row index level0".split()]
CHROMOSOME_KEYS = "chromosome chr chrom".split()
POSITION_KEYS = "basepairlocation pos bp genpos position start".split()

# Perseus names a p-value "-Log Student's T-test p-value A_B". Its base is 10, and its q-values
# come from permutations, so they tell nothing of the number of tests.
PERSEUS_PVALUE_PATTERN = r"(?i)(t-test|anova) [pq]-value"

# Columns that say which contrast a row is of, in MSstats's table and those like it.
CONTRAST_COLUMN_KEYS = "label contrast comparison coef coefficient".split()

# Columns that say which term of a model a row tests, and the terms that are a variant's own.
TERM_COLUMNS = "test term".split()
GENETIC_TERMS = "ADD DOM REC HET HOM DOMDEV GENO_2DF GENO TREND ALLELIC".split()

# Columns of numbers that stand beside the samples of a matrix.
NUMERIC_ANNOTATION_KEYS = (
    "chr start end strand length genelength effectivelength width gc entrezid entrez entrezgeneid"
).split()
# The rows in which htseq-count, STAR and samtools count the reads that belong to no gene.
SUMMARY_ROWS = [
    *(
        mark + row
        for row in "no_feature ambiguous too_low_aQual not_aligned alignment_not_unique".split()
        for mark in ("__", "")
    ),
    *"N_unmapped N_multimapping N_noFeature N_ambiguous".split(),
    "*",  # samtools idxstats
]
SAMPLE_ID_KEYS = "sample sampleid samplename samples participantid id name run".split()

# Columns of a table of sets: msigdbr's, BioMart's, clusterProfiler's, decoupler's, R's `stack`.
SET_NAME_KEYS = (
    "set sets setname setid geneset gsname term termid pathway go goid gotermaccession "
    "goslimgoaaccession reactome reactomeid pathwayid region category group source name ind "
    "gotermname name1006"
).split()
SET_MEMBER_KEYS = (
    "member members genesymbol symbol gene genes geneid genename probe id entrez entrezid feature "
    "hypothesis snp target ensemblgeneid genestableid hgncsymbol mgisymbol externalgenename "
    "entrezgeneid entrezgene ensemblgene ensembl rsid values"
).split()
SET_DESCRIPTION_KEYS = "description gsdescription gotermname name1006 termname".split()

# How files that are not text begin.
FORMAT_BY_MAGIC_BYTES = {
    b"X\n\0\0\0": "an R object (RDS); write it with write.csv",
    b"RDX": "an R workspace (RData); write the table with write.csv",
    b"\x89HDF": "an HDF5 file",
    b"ARROW1": "an Arrow or Feather file; save it as Parquet",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
    b"\x93NUMPY": "a NumPy array",
    b"MATLAB 5.0": "a MATLAB file",
    b"MATLAB 7.3": "a MATLAB file",
    b"SQLite format": "an SQLite database",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"\x6c\x1b\x01": "a PLINK genotype file",
    b"BAM\1": "a BAM file",
    b"BCF\2": "a BCF file",
    b"\x5c\x01\0\0": "a NIfTI or Analyze image",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"7z\xbc\xaf": "a 7-Zip archive; unpack it",
    b"Rar!\x1a": "a RAR archive; unpack it",
}
