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
    pitch_power, pitch_damping, pitch_lopsided, turn_pitch, load_pitch, pitch_noise,
    pitch_trim_noise, load_share, weathercock, yaw_damping, aileron_yaw, yaw_noise, side_share,
    yaw_trim_noise, cruise, feed, turn_feed, nose_feed, speed_feed, speed_integral, prop_time,
    throttle_noise, sensed_noise, sensed_swing, load_noise, drag, lift, induced, side_drag,
    drag_noise, drag_share, vibration, sensed_vibration, speed_push, speed_pitch"
