#!/usr/bin/env bash
# A subscriber and a publisher over HTTP: `bash client.sh http://127.0.0.1:7410`.
set -eu
url=${1:-http://127.0.0.1:7410}
ask() { curl --silent --show-error --fail-with-body --write-out '\n' "$@"; }

# The subscriber registers its pattern.
ask -X PUT "$url/v1/subscriptions/cheap" -d '{"pattern": "//item[price < 10]"}'

# The publisher stores a document, and then edits it.
ask -X PUT "$url/v1/docs/shop.eu" --data-binary '<shop><item id="lamp"><price>24</price></item></shop>'
ask -X PATCH "$url/v1/docs/shop.eu" -d '{"edits": [{"edit": "set", "at": "item[@id=\"lamp\"]/price", "value": "9"}]}'

# The subscriber reads its events from the start. The stream never ends, so this hangs up after three seconds.
curl --silent --no-buffer --max-time 3 "$url/v1/events?subscription=cheap&after=0" | sed -n 's/^data: //p'
