#!/bin/bash
# The part that every job script shares: run fieldsim, and requeue the job if it is cut short.
#
#   run.sh cpu|cuda RUN.toml [OUT.zarr] [further options of `fieldsim run`]
#   run.sh sweep RUN.toml [DIR] [further options of `fieldsim sweep`]
set -u

if [[ $1 == sweep ]]; then
    job=(sweep --point "${SLURM_ARRAY_TASK_ID:?"submit a sweep with sbatch --array=0-LAST"}")
    ending=''
else
    job=(run --backend "$1" --resume)
    ending=.zarr
fi
run_file=${2:?"give a run file: sbatch SCRIPT RUN.toml [OUT.zarr] [options]"}
shift 2
if [[ $# -gt 0 && $1 != -* ]]; then
    output=$1
    shift
else
    output="$(basename -- "$run_file" .toml)$ending"
fi

# Slurm warns only this shell of the time limit. srun hands the signal on, and every rank
# then stops at a checkpoint.
child='' cut_short='' woken=''
trap 'woken=yes cut_short=yes; [[ -n $child ]] && kill -USR1 "$child"' USR1
# On TERM (scancel, or pre-emption) Slurm itself decides whether the job comes back.
trap 'woken=yes; [[ -n $child ]] && kill -USR1 "$child"' TERM

srun --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    fieldsim "${job[@]}" --output="$output" "$@" -- "$run_file" &
child=$!
# A signal interrupts `wait`, so wait again until the status is the child's own.
while
    woken=''
    wait "$child"
    status=$?
    [[ -n $woken ]]
do :; done

# 75 means stopped at a checkpoint. Above 128, the signal came before fieldsim could catch it.
if [[ -n $cut_short && ($status -eq 75 || $status -gt 128) ]]; then
    echo "Requeueing job $SLURM_JOB_ID."
    # The last task of an array has the id of the whole array.
    scontrol requeue "${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}"
fi
exit "$status"
