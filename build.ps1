#!/usr/bin/env pwsh
# The verbs of build.sh, from PowerShell: ./build.ps1 help lists them.
if (-not $IsLinux) {
    [Console]::Error.WriteLine('build.ps1: MallocShim needs Linux or WSL. On Windows, run "wsl ./build.sh" in this folder.')
    exit 1
}

& bash (Join-Path $PSScriptRoot 'build.sh') @args
exit $LASTEXITCODE
