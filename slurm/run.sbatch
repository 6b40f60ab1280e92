#!/bin/bash
# One run that checkpoints before the time limit and requeues itself until it is done.
#
#   sbatch --ntasks 8 --time 4:00:00 slurm/run.sbatch RUN.toml --out DIR [options of pdisl run]
#
#   PDISL         the pdisl program (default: .venv/bin/pdisl if it is here, else from PATH)
#   LAUNCHER      what starts the ranks, such as "srun --mpi=pmix" (default: mpirun, else srun)
#   MAX_REQUEUES  gives up after this many (default: 100)
#
#SBATCH --job-name=pdisl
#SBATCH --output=pdisl-%j.log
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
set -u

pdisl=${PDISL:-$(PATH=.venv/bin:$PATH command -v pdisl || echo pdisl)}
read -ra launcher <<<"${LAUNCHER:-$(PATH=${pdisl%/*}:$PATH command -v mpirun || echo srun)}"
warned=0 cancelled=0

"${launcher[@]}" "$pdisl" run "$@" --resume &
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
        echo "Requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Not requeued: MAX_REQUEUES is used up. Submit the job again to go on." >&2
    fi
fi
exit $status
