#!/bin/sh
# Fits t28.toml to the ALFA flights: fit.sh FOLDER NEW.toml
# A flight with a failure counts as healthy until a second before its label.
set -eu
model=$(cd "$(dirname "$0")" && pwd)/t28.toml
folder=$1 output=$2
set --
while IFS=, read -r file _ _ onset; do
    [ "$file" = file ] && continue
    end=$(echo "$onset" | awk '$1 + 0 > 0 { print "@-" $1 - 1 }')
    set -- "$@" "$folder/$file$end"
done < "$folder/labels.csv"

trimtab fit "$model" "$@" --calibrate --false-alarm 0.05 -o "$output" --free "
    roll_power, roll_damping, dihedral, yaw_roll, bank_roll, lopsided, roll_integral,
    roll_noise, roll_jolt, roll_sway, roll_demand, roll_trim_noise, sensed_gain_noise,
    pitch_power, pitch_damping, turn_pitch, pitch_noise, pitch_trim_noise, load_share,
    weathercock, yaw_damping, aileron_yaw, yaw_noise, side_share, yaw_trim_noise,
    cruise, feed, sensed_feed, sensed_slow_feed, speed_feed, turn_feed, prop_time, drag, lift,
    lift_curve, lift_slow, throttle_noise, sensed_noise, load_noise, drag_noise, vibration,
    sensed_vibration"
