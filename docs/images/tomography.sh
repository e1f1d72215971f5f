# Draw first.png, profile.png and crosswell.png: the pictures of tomography.md. Run it in this folder.
set -e
runs=$(mktemp -d)
site="../example/picks.csv --error 0.0004"
resolvex tomo $site -o "$runs/first"
resolvex tomo $site --delays shift --logs ../example/borehole.csv --model auto --depth-to 1400 \
  -o "$runs/final"
resolvex demo -o "$runs/demo"
resolvex plot "$runs/first" --dpi 85 -o first.png --force
resolvex plot "$runs/final" --velocity-only --limits 400,2800 --title "Line 1" --dpi 110 \
  -o profile.png --force
resolvex plot "$runs/demo" --dpi 85 -o crosswell.png --force
rm -r "$runs"
