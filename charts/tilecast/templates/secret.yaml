{{- if not .Values.auth.existingSecret -}}
{{- $old := (lookup "v1" "Secret" .Release.Namespace (include "tilecast.secret" .)).data | default dict -}}
{{- $data := dict }}{{ $hashes := list -}}
{{- range list "service-password" "nats-password" -}}
{{- $_ := set $data . (get $old . | default (randAlphaNum 32 | b64enc)) -}}
{{- end -}}
{{- $tokens := deepCopy .Values.auth.tokens -}}
{{- range $name, $own := .Values.sensors }}{{ if $own }}{{ $_ := set $tokens (printf "sensor-%s" $name) "sensor" }}{{ end }}{{ end -}}
{{- range $name, $own := .Values.feeds }}{{ if $own }}{{ $_ := set $tokens (printf "feed-%s" $name) "sensor" }}{{ end }}{{ end -}}
{{- range $name, $role := $tokens }}{{ if $role -}}
{{- $key := printf "token-%s" $name -}}
{{- $_ := set $data $key (get $old $key | default (printf "tc_%s" (randAlphaNum 26) | b64enc)) -}}
{{- $hashes = append $hashes (dict "name" $name "role" $role "sha256" (get $data $key | b64dec | sha256sum)) -}}
{{- end }}{{ end -}}
{{- $_ := set $data "tokens.json" (dict "format" 1 "tokens" $hashes | toJson | b64enc) -}}
apiVersion: v1
kind: Secret
metadata:
  {{- include "tilecast.metadata" (list . "auth") | nindent 2 }}
data:
  {{- toYaml $data | nindent 2 }}
{{- end }}
