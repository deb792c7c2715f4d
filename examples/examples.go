// Package examples holds the manual's sample files, so that `tilecast examples`
// can write them where there is no checkout.
package examples

import "embed"

// Files are the samples and the clients in Python and JavaScript.
//
//go:embed README.md *.csv *.nmea *.osm *.sh feeds sensor/*.csv sensor/*.geojson python/*.py javascript/*.js javascript/package.json web
var Files embed.FS
