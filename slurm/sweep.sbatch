#!/bin/bash
# A sweep as a job array. Each task takes its share of the points, and requeues itself until done.
#
#   sbatch --array 1-8 --time 4:00:00 slurm/sweep.sbatch RUN.toml --vary KEY=VALUES --out DIR
#
# Number the tasks 1 to N. To repeat only some of them, set PARTS to the first submission's N.
# SLURM runs a copy of this file, which therefore cannot share its lines with run.sbatch.
#
#   PDISL         the pdisl program (default: .venv/bin/pdisl if it is here, else from PATH)
#   LAUNCHER      what starts the ranks, such as "srun --mpi=pmix" (default: mpirun, else srun)
#   MAX_REQUEUES  gives up after this many (default: 100)
#
#SBATCH --job-name=pdisl-sweep
#SBATCH --array=1-4
#SBATCH --output=pdisl-%A-%a.log
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
set -u

pdisl=${PDISL:-$(PATH=.venv/bin:$PATH command -v pdisl || echo pdisl)}
read -ra launcher <<<"${LAUNCHER:-$(PATH=${pdisl%/*}:$PATH command -v mpirun || echo srun)}"
part=$SLURM_ARRAY_TASK_ID/${PARTS:-$SLURM_ARRAY_TASK_MAX}
warned=0 cancelled=0

"${launcher[@]}" "$pdisl" sweep "$@" --part "$part" --resume &
ranks=$!
# SLURM warns this shell only. It sends TERM to the ranks itself, which then need time to save.
trap 'warned=1; kill -USR1 $ranks' USR1
trap 'cancelled=1' TERM
# A trapped signal ends `wait` early.
while kill -0 $ranks 2>/dev/null; do wait $ranks; done
wait $ranks
status=$?

# 75 means "stopped, can be resumed". Above 128, the warning killed ranks that were still starting.
if ((!cancelled && (status == 75 || (warned && status > 128)))); then
    if ((${SLURM_RESTART_COUNT:-0} < ${MAX_REQUEUES:-100})); then
        echo "Requeueing part $part."
        # One task's job number is also the whole array's.
        scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    else
        echo "Not requeued: MAX_REQUEUES is used up. Submit the job again to go on." >&2
    fi
fi
exit $status
