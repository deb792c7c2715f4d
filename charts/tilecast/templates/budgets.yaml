{{- /* A budget on a lone replica would either do nothing or block every drain. */ -}}
{{- range splitList " " (include "tilecast.workloads" .) }}
{{- if gt (int (get $.Values .).replicas) 1 }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "tilecast.metadata" (list $ .) | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "tilecast.selector" (list $ .) | nindent 6 }}
{{- end }}
{{- end }}
