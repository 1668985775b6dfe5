#!/bin/sh
# Draws the raw results of workloads.sh as SVG: each peer's median time relative to the
# passthrough's. PEERS can leave some out.
#
#   PEERS='ext4 passthrough vofs' bench/chart.sh workloads.tsv >workloads.svg
set -eu
[ $# = 1 ] || { echo "usage: chart.sh RESULTS.tsv" >&2 && exit 2; }

LC_ALL=C awk -F '\t' -v chosen="${PEERS:-}" '
function escaped(text) {
    gsub(/&/, "\\&amp;", text); gsub(/</, "\\&lt;", text); gsub(/>/, "\\&gt;", text)
    return text
}

function label(x, y, attributes, text) {
    printf "<text x=\"%.1f\" y=\"%d\"%s>%s</text>\n", x, y, attributes, escaped(text)
}

function colour(peer) {
    return peer == "vofs" ? "#1565c0" : peer ~ /^vofs/ ? "#8ab8e8" : "#aaa"
}

function median(key,    n) {
    n = count[key]
    return (value[key, int((n + 1) / 2)] + value[key, int(n / 2) + 1]) / 2
}

function draw_row(row, left, top,    i, y, key, ratio, bar) {
    label(left, top, " font-weight=\"bold\"", row in title ? title[row] : row)
    printf "<path d=\"M%d %dv%d\" stroke=\"#444\" stroke-dasharray=\"2\"/>\n",
        left + NAME + UNIT, top + 6, peer_count * STEP + 2
    for (i = 0; i < peer_count; i++) {
        key = peers[i] SUBSEP row
        if (!(key in count))
            continue
        y = top + 8 + i * STEP
        ratio = median(key) / median("passthrough" SUBSEP row)
        bar = UNIT * (ratio > MOST ? MOST : ratio)
        label(left + NAME - 5, y + 10, " text-anchor=\"end\"", peers[i])
        printf "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"%d\" fill=\"%s\"/>", left + NAME,
            y, bar, STEP - 3, colour(peers[i])
        # The label of a bar is moved if it would overlap the dashed line.
        label(left + NAME + 4 + (bar > UNIT - 32 && bar < UNIT ? UNIT : bar), y + 10, "",
            sprintf("%.2f", ratio))
    }
}

BEGIN { NAME = 95; UNIT = 60; MOST = 2.5; STEP = 15; COLUMNS = 3; WIDTH = 295 }

$3 == "title" { title[$2] = $4 }

$3 == "seconds" && (chosen == "" || $1 == "passthrough" || index(" " chosen " ", " " $1 " ")) {
    if (!has_peer[$1]++) peers[peer_count++] = $1
    if (!has_row[$2]++) rows[row_count++] = $2
    key = $1 SUBSEP $2
    for (i = ++count[key]; i > 1 && value[key, i - 1] > $4 + 0; i--)
        value[key, i] = value[key, i - 1]
    value[key, i] = $4 + 0
}

END {
    for (i = 0; i == 0 || i < row_count; i++) {
        if (!(("passthrough", rows[i]) in count)) {
            print "chart.sh: the results lack the passthrough" >"/dev/stderr"
            exit 1
        }
    }
    height = peer_count * STEP + 36
    heading = "Time relative to a FUSE passthrough. Shorter is faster; bars are cut at " MOST "."
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%d\" ",
        COLUMNS * WIDTH + 20, int((row_count + COLUMNS - 1) / COLUMNS) * height + 40
    printf "font-family=\"sans-serif\" font-size=\"11\">\n<title>%s</title>\n", escaped(heading)
    print "<rect width=\"100%\" height=\"100%\" fill=\"white\"/>"
    label(15, 22, " font-size=\"13\"", heading)
    for (i = 0; i < row_count; i++)
        draw_row(rows[i], 15 + i % COLUMNS * WIDTH, 52 + int(i / COLUMNS) * height)
    print "</svg>"
}' "$1"
