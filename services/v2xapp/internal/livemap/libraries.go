package livemap

import (
	"io/fs"
	"path"
)

const cdn = "https://unpkg.com/"

// library is a file of other people's that a page loads.
type library struct {
	URL string
	// Integrity makes the browser refuse any bytes but those of the npm package.
	Integrity string
}

// libraries are at the versions in page/package.json, by file name.
var libraries = map[string]library{
	"leaflet.js":  {cdn + "leaflet@1.9.4/dist/leaflet.js", "sha384-cxOPjt7s7Iz04uaHJceBmS+qpjv2JkIHNVcuOrM+YHwZOmJGBXI00mdUXEq65HTH"},
	"leaflet.css": {cdn + "leaflet@1.9.4/dist/leaflet.css", "sha384-sHL9NAb7lN7rfvG5lfHpm643Xkcjzp4jFvuavGOndn6pjVqS6ny56CAt3nsEVT4H"},
	"mqtt.min.js": {cdn + "mqtt@5.17.0/dist/mqtt.min.js", "sha384-lZUG9jmSBWAyKNozVczkWRUdfxVgKyhOKY1Do0G71s6q+DxHIsq+JAHZNGb9nFoO"},
}

// locateLibraries prefers the copies that `make page` put among the files. It
// also returns the URLs of those that are left to the CDN.
func locateLibraries(files fs.FS) (located map[string]library, remote []string) {
	located = map[string]library{}
	for name, l := range libraries {
		if _, err := fs.Stat(files, path.Join("lib", name)); err == nil {
			l.URL = path.Join("static/lib", name)
		} else {
			remote = append(remote, l.URL)
		}
		located[name] = l
	}
	return located, remote
}
