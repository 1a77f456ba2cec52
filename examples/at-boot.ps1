# Starts a run at boot. Run this in an administrator's PowerShell, and turn off sleep. It has not been tried.
# Ending the task kills the service, which leaves a driven cycler on. So stop each channel first.
$run = New-ScheduledTaskAction -Execute C:\bench\venv\Scripts\swellbench.exe -WorkingDirectory C:\bench `
    -Argument "run bench.toml --out runs\ageing --stay-up"
$settings = New-ScheduledTaskSettingsSet -ExecutionTimeLimit 0 -Priority 4 -AllowStartIfOnBatteries -DontStopIfGoingOnBatteries
$user = New-ScheduledTaskPrincipal -UserId "NT AUTHORITY\SYSTEM"
Register-ScheduledTask swellbench -Action $run -Settings $settings -Principal $user -Trigger (New-ScheduledTaskTrigger -AtStartup)
