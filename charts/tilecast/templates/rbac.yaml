{{- $name := include "tilecast.name" . -}}
{{- range $account := list "service" "stack" }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "tilecast.metadata" (list $ $account) | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "tilecast.metadata" (list $ $account) | nindent 2 }}
rules:
  - apiGroups: [""]
    resources: [configmaps]
    resourceNames: [{{ $name }}-settings]
    verbs: [watch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  {{- if and (eq $account "stack") (gt (int $.Values.stack.replicas) 1) }}
  - apiGroups: [coordination.k8s.io]
    resources: [leases]
    resourceNames: [{{ $name }}-stack]
    verbs: [get, update]
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "tilecast.metadata" (list $ $account) | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}-{{ $account }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}-{{ $account }}, namespace: {{ $.Release.Namespace | quote }}}
{{- end }}
{{- if gt (int .Values.stack.replicas) 1 }}
---
# Made here, since a right to create Leases cannot be narrowed to one name.
apiVersion: coordination.k8s.io/v1
kind: Lease
metadata:
  {{- include "tilecast.metadata" (list . "stack") | nindent 2 }}
{{- end }}
