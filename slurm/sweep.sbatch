#!/bin/bash
# A sweep as a job array, one point for each task. Submit it from fieldsim's folder:
#
#   sbatch --array=0-5 slurm/sweep.sbatch RUN.toml DIR --vary "gamma_i=25:75:10 /s" [options]
#
# `fieldsim sweep ... --dry-run` checks the points and prints the range for --array, with
# --tasks if each task must take several points. Add
# --gpus=1 before the script's name to give each point a GPU. Submit again to do what is missing.

# SITE: fill in these two, and remove one # from each.
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION

#SBATCH --job-name=fieldsim
#SBATCH --ntasks=1
#SBATCH --cpus-per-task=2
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# SITE: load what fieldsim was installed with.
# module load python gcc

# Slurm runs a copy of this script, which cannot tell where the original lies.
fieldsim_folder=${FIELDSIM_FOLDER:-$SLURM_SUBMIT_DIR}
if [[ ! -f $fieldsim_folder/slurm/run.sh ]]; then
    echo "Submit from fieldsim's folder, or set FIELDSIM_FOLDER to it." >&2
    exit 2
fi
export PATH="$PATH:$fieldsim_folder/.venv/bin"
exec bash "$fieldsim_folder/slurm/run.sh" sweep "$@"
