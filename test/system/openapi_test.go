package system_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers/legacy"

	"github.com/tilecast/tilecast/services/edge"
	"github.com/tilecast/tilecast/test/rig"
)

func TestTheRoutesKeepToTheirOpenAPIDocument(t *testing.T) {
	e := rig.RunEdge(t, edge.Config{Roads: "../../examples/town.osm"})
	doc, err := openapi3.NewLoader().LoadFromData([]byte(e.Expect(t, http.StatusOK, http.MethodGet, "/openapi.yaml", "").Body))
	if err != nil {
		t.Fatal(err)
	}
	router, err := legacy.NewRouter(doc) // it validates the document
	if err != nil {
		t.Fatal(err)
	}
	const geoJSON = "application/geo+json"
	openapi3filter.RegisterBodyDecoder(geoJSON, openapi3filter.JSONBodyDecoder)
	full, _ := fullReport()
	for _, c := range []struct {
		request, body, accept string
		status                int
	}{
		{"POST /v1/events", full, "", 201},
		{"POST /v1/events", hazard("a", bologna, ""), "", 201},
		{"POST /v1/events", hazard("a", bologna, `,"area":{"type":"LineString","coordinates":[[11.32,44.5],[11.33,44.5]],"width":30}`), "", 200},
		{"GET /v1/events", "", "", 200},
		{"GET /v1/events", "", geoJSON, 200},
		{"GET /v1/events/a", "", "", 200},
		{"GET /v1/events/a", "", geoJSON, 200},
		{"POST /v1/heartbeat", `{"kind":"feed","every":60,"fault":"timeout"}`, "", 204},
		{"POST /v1/objects", `{"latitude":44.5,"longitude":11.3,"objects":[{"id":1,"class":"car","x":1,"y":2}]}`, "", 202},
		{"POST /v1/preview", full, "", 200},
		{"GET /v1/sources", "", "", 200},
		{"GET /v1/whoami", "", "", 200},
		{"GET /v1/ldm", "", "", 200},
		{"DELETE /v1/events/a", "", "", 200},
		{"DELETE /v1/events/a", "", "", 404},
		{"GET /geoservice/44.5/11.3/lessThan200m?zoom=18&compact=true", "", "", 200},
		{"GET /geoservice/44.5/11.3/7?zoom=22", "", "", 422},
		{"POST /v1/cover", `{"latitude":44.5,"longitude":11.3,"area":{"shape":"rectangle","a":500,"b":20}}`, geoJSON, 200},
		{"POST /v1/approaches", `{"latitude":44.4941,"longitude":11.352,"heading":90,"distance":500}`, "", 200},
		{"POST /v1/approaches", `{"latitude":45,"longitude":11}`, "", 200},
		{"POST /v1/stretch", `{"from":{"latitude":44.4941,"longitude":11.34},"to":{"latitude":44.4941,"longitude":11.352}}`, "", 200},
		{"GET /v1/roads", "", "", 200},
		{"GET /v1/roads/12/2177/1481", "", "", 200},
		{"GET /mqtt", "", "", 400},
		{"GET /healthz", "", "", 200},
		{"GET /readyz", "", "", 200},
		{"GET /metrics", "", "", 200},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		answer := e.Expect(t, c.status, method, path, c.body, "Accept", c.accept)
		request := httptest.NewRequest(method, path, strings.NewReader(c.body))
		request.Header.Set("Content-Type", "application/json")
		in := &openapi3filter.RequestValidationInput{Request: request, Options: &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc}}
		if in.Route, in.PathParams, err = router.FindRoute(request); err == nil {
			err = openapi3filter.ValidateRequest(t.Context(), in)
		}
		if err == nil {
			err = openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
				RequestValidationInput: in, Status: answer.Status, Header: answer.Header, Body: io.NopCloser(strings.NewReader(answer.Body)),
			})
		}
		if err != nil {
			t.Errorf("%s: %.500v", c.request, err)
		}
	}
}
