# Sourced by the .sbatch files: run one segment of a simulation, and submit the next if it is due.
#
#   run_segment SCRIPT CONFIG DIRECTORY [--set section.key=value]...
#
# Put `module load` lines and the like in jobs/site.sh, which git ignores. It may also set
# MAGMPI_LAUNCH (default: mpirun -n $SLURM_NTASKS) and MAGMPI_SPARE_SECONDS (see below).

# [days-][hours:]minutes:seconds, as squeue prints it. Prints nothing for UNLIMITED.
in_seconds() {
    [[ $1 =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]] || return 0
    local part=("${BASH_REMATCH[@]}")
    echo $((((10#${part[2]:-0} * 24 + 10#${part[4]:-0}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
}

seconds_left() {
    if [[ -n ${SLURM_JOB_END_TIME:-} ]]; then
        echo $((SLURM_JOB_END_TIME - $(date +%s)))
    else
        in_seconds "$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %L | tr -d ' ')"
    fi
}

# The options that this job has, whether from the script or from sbatch's command line.
same_options() {
    local limit
    limit=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %l | tr -d ' ')
    options=(--ntasks "$SLURM_NTASKS" --nodes "$SLURM_JOB_NUM_NODES" --job-name "$SLURM_JOB_NAME")
    options+=(
        ${limit:+--time "$limit"}
        ${SLURM_JOB_PARTITION:+--partition "$SLURM_JOB_PARTITION"}
        ${SLURM_JOB_ACCOUNT:+--account "$SLURM_JOB_ACCOUNT"}
        ${SLURM_JOB_QOS:+--qos "$SLURM_JOB_QOS"}
    )
    if [[ -n ${SLURM_MEM_PER_CPU:-} ]]; then
        options+=(--mem-per-cpu "$SLURM_MEM_PER_CPU")
    elif [[ -n ${SLURM_MEM_PER_NODE:-} ]]; then
        options+=(--mem "$SLURM_MEM_PER_NODE")
    fi
}

run_segment() {
    local script=$1 config=$2 directory=$3 left argument options wall=()
    shift 3
    set +u # `module` reads unset variables
    [[ ! -f jobs/site.sh ]] || source jobs/site.sh
    set -u
    source tools/setup.sh
    for argument; do
        [[ $argument != *output.directory=* ]] || directory=${argument#*output.directory=}
    done

    # magmpi allows for its own step and write. The spare time is for the launcher, and for sbatch.
    left=$(seconds_left)
    if [[ -n $left ]]; then
        left=$((left - (${MAGMPI_SPARE_SECONDS:-10 + left / 100})))
        wall=(--set "job.wall_minutes=$(LC_ALL=C awk "BEGIN { print ($left > 1 ? $left : 1) / 60 }")")
    fi

    # A failure ends the script here, with magmpi's status.
    ${MAGMPI_LAUNCH:-mpirun -n $SLURM_NTASKS} python -m magmpi "$config" \
        --set "output.directory=$directory" ${wall[@]+"${wall[@]}"} "$@" || exit

    # "paused" means that it took steps and wants more time; after a stop file it is "stopped".
    if [[ -f $directory/status && $(<"$directory/status") == paused ]]; then
        same_options
        sbatch --dependency "afterok:$SLURM_JOB_ID" "${options[@]}" "$script" "$@"
    fi
}
