# The steps of GROMACS that the water and the ions share.
inputs="$(dirname "$0")/../water"

# A cube of water, 2.6 nm wide: solvated.gro and system.top
solvate() {
    cp "$inputs/topol.top" system.top
    gmx -quiet solvate -cs spc216 -box 2.6 -p system.top -o solvated.gro
}

# stage NAME START [flags of mdrun]: run NAME.mdp from the configuration START
stage() {
    name=$1 start=$2
    shift 2
    cat "$inputs/forces.mdp" "$inputs/$name.mdp" > "$name.full.mdp"
    gmx -quiet grompp -f "$name.full.mdp" -c "$start" -p system.top -o "$name.tpr"
    gmx -quiet mdrun -deffnm "$name" -ntmpi 1 "$@"
}
