#!/bin/bash
# Several GPUs over several nodes, one MPI rank for each. Submit it from fieldsim's folder:
#
#   sbatch slurm/multi-gpu.sbatch RUN.toml [OUT.zarr] [options such as --set "v=7 m/s"]
#
# Five minutes before its time limit, the job writes a checkpoint and requeues itself.

# SITE: fill in these two, and remove one # from each.
##SBATCH --account=YOUR_ACCOUNT
##SBATCH --partition=YOUR_PARTITION

#SBATCH --job-name=fieldsim
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --mem=64G
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# SITE: load what fieldsim was installed with.
# module load python mpi
# SITE: how srun starts your MPI. `srun --mpi=list` shows the choices; Open MPI needs pmix.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}

# Slurm runs a copy of this script, which cannot tell where the original lies.
fieldsim_folder=${FIELDSIM_FOLDER:-$SLURM_SUBMIT_DIR}
if [[ ! -f $fieldsim_folder/slurm/run.sh ]]; then
    echo "Submit from fieldsim's folder, or set FIELDSIM_FOLDER to it." >&2
    exit 2
fi
export PATH="$PATH:$fieldsim_folder/.venv/bin"
exec bash "$fieldsim_folder/slurm/run.sh" cuda "$@"
