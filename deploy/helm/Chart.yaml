apiVersion: v2
name: gridloom
description: An open grid broker, for very many tasks on a changing set of unequal machines
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: '>=1.27.0-0'
